// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Activation, Consent, Deposit, Held, IRegistry, IToken, Reserves, Status} from "./IRegistry.sol";
import {Implementation} from "./Implementation.sol";
import {Bitcoin} from "./libraries/Bitcoin.sol";
import {checkAmount, only} from "./libraries/Checks.sol";
import {Consents} from "./libraries/Consents.sol";
import {Exits} from "./libraries/Exits.sol";
import {Journal} from "./libraries/Journal.sol";
import {MintCap} from "./libraries/MintCap.sol";
import {Oracles} from "./libraries/Oracles.sol";
import {Order} from "./libraries/Order.sol";
import {Perimeter} from "./libraries/Perimeter.sol";
import {Redemptions} from "./libraries/Redemptions.sol";
import {Account, Instance, Record, State, state} from "./libraries/State.sol";
import {TweakData} from "./libraries/TweakData.sol";

/// @title The Smart Account Registry
/// @notice The status of every deposit, by which the AOs decide disputes. `IRegistry` documents each call.
contract Registry is Implementation {
    uint256 private constant MAX_CEREMONY_DEPOSITS = 100;

    function register(
        bytes calldata tweakData,
        Consent calldata consent,
        bytes32[] calldata covered,
        uint256 first,
        Deposit[] calldata deposits
    ) external {
        State storage $ = state();
        onlyOperator();
        require(deposits.length > 0, IRegistry.EmptyBatch());
        require(
            covered.length <= MAX_CEREMONY_DEPOSITS, IRegistry.CapExceeded("ceremony deposits", MAX_CEREMONY_DEPOSITS)
        );
        uint32 instance = enrol(tweakData);
        Exits.admit(instance);
        Consents.checkRegistration(consent, $.instances[instance].account, keccak256(tweakData), covered);
        for (uint256 i; i < deposits.length; i++) {
            require(
                first + i < covered.length && covered[first + i] == Consents.hash(deposits[i]),
                IRegistry.DepositNotCovered(first + i)
            );
            create(deposits[i], instance, Bitcoin.MAX_SATS);
        }
        journalRegistration(tweakData, consent.birthHeight, deposits);
    }

    function activate(Activation[] calldata activations) external {
        onlyOperator();
        require(activations.length > 0, IRegistry.EmptyBatch());
        uint256 minted;
        uint32 checked;
        for (uint256 i; i < activations.length; i++) {
            bytes32 id = activations[i].id;
            (address account, uint64 amount) = admit(id);
            uint32 instance = state().records[id].instance;
            if (instance != checked) Oracles.checkNoneBarred(checked = instance);
            minted += amount;
            Journal.append(Journal.Kind.Activated, abi.encode(id, account, amount, activations[i].held));
            IToken(state().token).mint(account, amount);
        }
        MintCap.spend(minted);
    }

    function reject(bytes32[] calldata ids) external {
        require(ids.length > 0, IRegistry.EmptyBatch());
        for (uint256 i; i < ids.length; i++) {
            (address account, uint64 amount) = move(ids[i], Status.Pending, Status.Rejected);
            if (msg.sender != account) onlyOperator();
            Journal.append(Journal.Kind.Rejected, abi.encode(ids[i], account, amount, 0));
        }
    }

    function withdraw(bytes32[] calldata ids) external {
        IToken(state().token).burn(msg.sender, closeOwn(ids, Status.Withdrawn, Journal.Kind.Withdrawn));
    }

    function surrender(bytes32[] calldata ids) external {
        closeOwn(ids, Status.SpentOnRebalance, Journal.Kind.Surrendered);
    }

    function rebalance(address account) external {
        State storage $ = state();
        onlyOperator();
        // Only a transaction's outermost call sees settled balances. Inside another call, a flash loan may have
        // emptied a vault, or the account's tokens may be on their way to one.
        require(msg.sender == tx.origin && msg.sender.code.length == 0, IRegistry.NestedCall());
        uint256 delta = Perimeter.imbalance(account);
        require(delta > 0, IRegistry.Balanced(account));
        // The imbalance is at most the sum of the order, so the order does not run out.
        bytes32[] storage order = $.accounts[account].order;
        uint64 marked;
        for (uint256 i; marked < delta; i++) {
            bytes32 id = order[i];
            (, uint64 amount) = move(id, Status.Active, Status.SpentOnRebalance);
            marked += amount;
            uint64 overSeizure = marked > delta ? uint64(marked - delta) : 0;
            $.records[id].overSeizure = overSeizure;
            Journal.append(Journal.Kind.Rebalanced, abi.encode(id, account, amount, overSeizure));
        }
        Order.release(account, marked);
    }

    function registerRemainder(bytes32 parent, Consent calldata consent, Deposit calldata deposit, Held calldata held)
        external
    {
        onlyOperator();
        Record storage record = state().records[parent];
        uint64 overSeizure = record.overSeizure;
        require(overSeizure > 0, IRegistry.NoOverSeizure(parent));
        bytes memory tweakData = state().instances[record.instance].tweakData;
        Exits.admit(record.instance);
        record.overSeizure = 0;
        (address account,) = admit(create(deposit, record.instance, overSeizure));
        Consents.checkRemainder(consent, account, keccak256(tweakData), parent, deposit, held);
        // An operator that keeps the consent could use it after the account has redeemed its over-seizure, or just
        // ahead of that. The first is refused. The second costs only the remainder, which stands first.
        uint256 delta = Perimeter.imbalance(account);
        require(delta == 0, IRegistry.Imbalanced(account, delta));
        Order.moveLastToFront(account);
        uint48 number = state().depositCount++;
        Journal.append(
            Journal.Kind.RemainderRegistered, abi.encode(tweakData, consent.birthHeight, number, deposit, parent, held)
        );
    }

    function reorder(bytes32[] calldata ids) external {
        require(ids.length > 0, IRegistry.EmptyBatch());
        Order.permute(msg.sender, ids);
        Journal.append(Journal.Kind.Reordered, abi.encode(msg.sender, ids));
    }

    function redeem(uint64 amount, bytes calldata script) external {
        Redemptions.redeem(amount, script, type(uint64).max);
    }

    function redeemWithMaxFee(uint64 amount, bytes calldata script, uint64 maxFee) external {
        Redemptions.redeem(amount, script, maxFee);
    }

    function declareReserves(bytes32 key) external {
        onlyOperator();
        require(state().reserves.key == 0, IRegistry.ReservesRecorded());
        Redemptions.setReserves(Reserves(key, 0, 0, 0));
    }

    function mintAllowance() external view returns (uint256) {
        return MintCap.allowance();
    }

    function statusOf(bytes32 id) external view returns (Status) {
        return state().records[id].status;
    }

    function accountOf(address account) external view returns (uint64 active, bytes32[] memory order) {
        Account storage holdings = state().accounts[account];
        return (holdings.active, holdings.order);
    }

    function imbalance(address account) external view returns (uint256) {
        return Perimeter.imbalance(account);
    }

    function imbalances(address[] calldata accounts) external view returns (uint256[] memory deltas) {
        deltas = new uint256[](accounts.length);
        for (uint256 i; i < accounts.length; i++) {
            try this.imbalance(accounts[i]) returns (uint256 delta) {
                deltas[i] = delta;
            } catch {
                deltas[i] = type(uint256).max;
            }
        }
    }

    /// @dev The number, from 1, of an instance, which is checked and stored when it is first seen.
    function enrol(bytes calldata tweakData) private returns (uint32 number) {
        State storage $ = state();
        bytes32 instanceId = sha256(tweakData);
        number = $.instanceNumbers[instanceId];
        if (number != 0) return number;
        (address account, uint64 minimumDeposit) = TweakData.parse(tweakData);
        number = ++$.instanceCount;
        $.instanceNumbers[instanceId] = number;
        $.instances[number] = Instance(account, minimumDeposit, tweakData);
    }

    /// @dev Stores a Pending record.
    function create(Deposit calldata deposit, uint32 instance, uint256 most) private returns (bytes32 id) {
        Instance storage terms = state().instances[instance];
        checkAmount(deposit.amount, terms.minimumDeposit, most);
        id = sha256(abi.encodePacked(deposit.txid, deposit.vout));
        Record storage record = state().records[id];
        require(record.status == Status.None, IRegistry.AlreadyRegistered(id));
        record.status = Status.Pending;
        record.vout = deposit.vout;
        record.amount = deposit.amount;
        record.instance = instance;
        record.tweakLength = uint16(terms.tweakData.length);
        record.txid = deposit.txid;
        record.unbond = deposit.unbond;
        record.resolveChallenge = deposit.resolveChallenge;
        record.resolveRebalance = deposit.resolveRebalance;
    }

    function journalRegistration(bytes calldata tweakData, uint32 birthHeight, Deposit[] calldata deposits) private {
        uint48 first = state().depositCount;
        state().depositCount = first + uint48(deposits.length);
        Journal.append(Journal.Kind.Registered, abi.encode(tweakData, birthHeight, first, deposits));
    }

    /// @dev The only place where a record's status changes.
    function move(bytes32 id, Status from, Status to) private returns (address account, uint64 amount) {
        Record storage record = state().records[id];
        require(record.status == from, IRegistry.WrongStatus(id, record.status));
        record.status = to;
        return (state().instances[record.instance].account, record.amount);
    }

    /// @dev Makes a Pending record Active, at the end of its account's order.
    function admit(bytes32 id) private returns (address account, uint64 amount) {
        (account, amount) = move(id, Status.Pending, Status.Active);
        Order.append(account, id, amount);
    }

    function closeOwn(bytes32[] calldata ids, Status to, Journal.Kind kind) private returns (uint64 total) {
        require(ids.length > 0, IRegistry.EmptyBatch());
        for (uint256 i; i < ids.length; i++) {
            (address account, uint64 amount) = move(ids[i], Status.Active, to);
            only(account);
            total += amount;
            Journal.append(kind, abi.encode(ids[i], account, amount, 0));
        }
        Order.release(msg.sender, total);
    }

    function onlyOperator() private view {
        only(state().operator);
    }
}
