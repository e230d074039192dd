// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IAdapter, IDebtAdapter} from "../../src/adapters/IAdapter.sol";

/// @dev `salt` gives each one its own code, as a real adapter's position does.
abstract contract MockPosition is IAdapter {
    address public immutable token;
    uint256 public immutable salt;

    constructor(address token_, uint256 salt_) {
        (token, salt) = (token_, salt_);
    }

    function source() external view returns (address) {
        return address(this);
    }
}

contract MockAdapter is MockPosition {
    enum Mood {
        Honest,
        Reverts,
        BurnsGas,
        Silent,
        Floods,
        HidesStarvation
    }

    Mood private mood;
    mapping(address => uint256) public counted;

    constructor(address token_, uint256 salt_) MockPosition(token_, salt_) {}

    function set(address account, uint256 amount) external {
        counted[account] = amount;
    }

    function setMood(Mood mood_) external {
        mood = mood_;
    }

    function balanceOf(address account) external view returns (uint256) {
        require(mood != Mood.Reverts);
        while (mood == Mood.BurnsGas) {}
        if (mood == Mood.HidesStarvation && gasleft() < 400_000) return 0;
        if (mood == Mood.Silent || mood == Mood.Floods) {
            (uint256 size, uint256 amount) = (mood == Mood.Silent ? 31 : 400_000, counted[account]);
            assembly {
                mstore(0, amount)
                return(0, size)
            }
        }
        return counted[account];
    }
}

/// @dev A position that may be below 0.
contract MockDebtAdapter is MockPosition, IDebtAdapter {
    bool private broken;
    mapping(address => int256) public net;

    constructor(address token_, uint256 salt_) MockPosition(token_, salt_) {}

    function set(address account, int256 amount) external {
        net[account] = amount;
    }

    function breakNet() external {
        broken = true;
    }

    function balanceOf(address account) external view returns (uint256) {
        return net[account] < 0 ? 0 : uint256(net[account]);
    }

    function netBalanceOf(address account) external view returns (int256) {
        require(!broken);
        return net[account];
    }

    function countsDebt() external pure returns (bytes4) {
        return this.countsDebt.selector;
    }
}

/// @dev A vault whose share price takes more gas than an adapter has, as one over many markets may.
contract MockHeavyVault {
    address public immutable asset;
    mapping(address => uint256) public balanceOf;
    mapping(uint256 => uint256) private markets;

    constructor(address token) {
        asset = token;
    }

    function convertToAssets(uint256 shares) external view returns (uint256) {
        for (uint256 i; i < 260; i++) {
            shares += markets[i];
        }
        return shares;
    }
}

/// @dev An EIP-1271 wallet that stands by one digest.
contract MockWallet {
    bytes32 private approved;
    bool private greedy;

    function approve(bytes32 digest, bool burnGas) external {
        (approved, greedy) = (digest, burnGas);
    }

    function isValidSignature(bytes32 digest, bytes calldata) external view returns (bytes4) {
        while (greedy) {}
        return digest == approved ? this.isValidSignature.selector : bytes4(0xffffffff);
    }
}
